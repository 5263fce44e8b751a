"""The 1972 routines of Gerig and Gallant, and their main program."""
