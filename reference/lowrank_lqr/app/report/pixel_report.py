"""`write_pixel_report`, apart from its page so that importing it loads no matplotlib."""

from lowrank_lqr.extensions.pixels.result import PixelResult
from lowrank_lqr.io.files import PathLike, as_path, write_text
from lowrank_lqr.validation import require_type


def write_pixel_report(
    result: PixelResult, path: PathLike, *, title: str = "a scene", overwrite: bool = False
) -> None:
    """Write one self-contained HTML page: the frames, the directions and the controller at work.

    Parameters
    ----------
    result : PixelResult
        From `learn_from_pixels`. One that was loaded from a file has no frames to show.
    path : path-like
        The page, which must be new unless `overwrite`.
    title : str
        What to call the scene.

    Raises
    ------
    InputError
        If an argument is of the wrong kind, or the page cannot be written.
    """
    require_type(result, "result", PixelResult, "learn_from_pixels gives one")
    require_type(title, "title", str)
    target = as_path(path)
    from lowrank_lqr.app.report.pixel_page import render_pixels

    write_text(target, render_pixels(result, title), overwrite=overwrite)
