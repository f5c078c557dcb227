"""What the live view needs beyond the package's own dependencies."""

from importlib.metadata import PackageNotFoundError, distribution

from biofilm_abm.errors import InputError


def require_extra() -> None:
    """Without solara-assets, Solara would fetch its scripts from the internet."""
    for name in ("solara", "solara-assets", "uvicorn"):
        try:
            distribution(name)
        except PackageNotFoundError:
            raise InputError(
                f'the live view needs {name}, which is not installed: pip install "biofilm-abm[live]", '
                'or in a clone pip install ".[live]"'
            ) from None
