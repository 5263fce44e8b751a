"""PROC CLM, the SAS procedure of Gerig and Gallant (1973)."""

from clmfort.proc.results import JobResult, ModelResult
from clmfort.proc.run import run_job

__all__ = ["JobResult", "ModelResult", "run_job"]
