from ._model import Community as Community

__all__ = ["Community"]
