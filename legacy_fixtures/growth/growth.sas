* Weight/height of boys against age in months (Gerig and Gallant 1973):
  a parabola up to 12 months, joined smoothly to a line.
  BETA_1 to BETA_5, which the 1973 job computed, are in growth.csv;
PROC CLM;
PARMCARDS;
MODEL Y = BETA_1 BETA_2 BETA_3 BETA_4 BETA_5 / NOINT #
CONSTRAINTS
      BETA_1 + 12*BETA_2 + 144*BETA_3 - BETA_4 - 12*BETA_5 = 0
      BETA_2 + 24*BETA_3 - BETA_5 = 0 #
ESTIMATE
      BETA_1 + 12*BETA_2 + 144*BETA_3 = ?
      BETA_2 + 24*BETA_3 = ? #
TEST
      BETA_5 = 0 #
OUTPUT OUT=DATA_2 PREDICTED YHAT RESIDUAL EHAT #
PROC PRINT DATA=DATA_2;
