from infhs._support.types import Floats

def lasso_path(
    X: Floats, y: Floats, steps: int, least_penalty: float = 0.0
) -> tuple[Floats, Floats]: ...
