# base.pxi
VARIANTS: tuple[str, ...]
VARIANT: str

# svd.pxi
