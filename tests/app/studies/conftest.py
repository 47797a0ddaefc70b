from support.inline import inline

__all__ = ["inline"]
