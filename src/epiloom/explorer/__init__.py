"""The explorer: a local page with a gallery, sliders, curves and maps, on Bokeh's server."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from epiloom.errors import require


def serve(
    scenario: Any = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    port: int = 8000,
    host: str = "127.0.0.1",
    allow: Sequence[str] = (),
    lang: str = "en",
    browser: bool = True,
    threads: int | None = None,
) -> None:
    """Serve the explorer until interrupted. With no scenario, it opens on the gallery.

    It listens on `host`, which by default only this machine can reach. `allow` names the host names by which others
    may ask for it. With `port` 0, a free one is chosen.
    """
    for library in ("bokeh", "tomlkit"):
        require(library, "explorer", "The explorer")
    from epiloom.explorer.server import Explorer

    with Explorer(scenario, overrides, port=port, host=host, allow=allow, lang=lang, threads=threads) as explorer:
        print(explorer.greeting, flush=True)
        if browser and _has_screen():
            import webbrowser

            webbrowser.open(explorer.address)
        with contextlib.suppress(KeyboardInterrupt):
            explorer.wait()


def _has_screen() -> bool:
    """Without one, a text browser would take over the terminal."""
    return sys.platform in ("win32", "darwin") or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
