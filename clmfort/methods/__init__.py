"""Further estimators and analyses from the papers, each a reduction to the one solver."""

from clmfort.methods.bias import BiasTerms, bias_terms
from clmfort.methods.canonical import CanonicalTest, canonical_test
from clmfort.methods.constraints import ConstraintAnalysis, analyze_constraints
from clmfort.methods.decomposition import Decomposition, decompose
from clmfort.methods.equicorrelated import fit_equicorrelated
from clmfort.methods.restraints import RestrainedFit, impose_restraints
from clmfort.methods.stages import TwoStage, two_stage
from clmfort.methods.transform import whitening_transform
from clmfort.methods.unknown_rho import UnknownRhoFit, fit_unknown_rho

__all__ = [
    "BiasTerms",
    "CanonicalTest",
    "ConstraintAnalysis",
    "Decomposition",
    "RestrainedFit",
    "TwoStage",
    "UnknownRhoFit",
    "analyze_constraints",
    "bias_terms",
    "canonical_test",
    "decompose",
    "fit_equicorrelated",
    "fit_unknown_rho",
    "impose_restraints",
    "two_stage",
    "whitening_transform",
]
