"""Shows a sweep's progress in a corner of the JupyterLab window. `Study.sweep` uses it.

"Run All" scrolls to the notebook's end, away from the cell that holds the progress bar.
"""

import threading
import time
from typing import Any

import anywidget
import traitlets


class Banner(anywidget.AnyWidget):
    """Words that stay in view. It is never displayed in a cell, so it leaves no output.

    A kernel that is restarted cannot take its banner away. So the kernel gives a sign of life
    every second, and the browser hides the words when those stop.
    """

    _esm = """
    export default { initialize({ model }) {
      const banner = document.createElement("div");
      banner.className = "evaclib-banner";
      banner.role = "status";
      banner.style = `position: fixed; right: 8px; top: 1px; z-index: 1000; padding: 4px 14px;
        border-radius: 6px; background: #1f3a5f; color: white; font: 14px sans-serif`;
      let silence = 0;
      const show = () => {
        banner.textContent = model.get("words");
        banner.hidden = !banner.textContent;
        clearTimeout(silence);
        silence = setTimeout(() => banner.hidden = true, 4000);
      };
      model.on("change:words", show);
      model.on("msg:custom", show);
      show();
      document.body.append(banner);
      return () => banner.remove();
    } };
    """
    words = traitlets.Unicode().tag(sync=True)

    def __init__(self, **traits: Any) -> None:
        super().__init__(**traits)
        threading.Thread(target=self._beat, daemon=True).start()

    def _beat(self) -> None:
        while self.comm is not None:  # until it is closed
            self.send("alive")
            time.sleep(1)
