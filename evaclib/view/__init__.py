"""Pictures of results and runs: report figures, animations and the explorer."""

from evaclib.view.animation import save_animation, watch
from evaclib.view.charts import completed, curve, heatmap, published
from evaclib.view.explorer.explore import explorer
from evaclib.view.explorer.tabs import explore_studies
from evaclib.view.export import show
from evaclib.view.figures import Panel, figure, plot
from evaclib.view.lettering import words
from evaclib.view.plan import plan
from evaclib.view.rooms import snapshot
from evaclib.view.specification import specification_curve
from evaclib.view.strips import maps, snapshots
from evaclib.view.study import scorecard
from evaclib.view.style import legend, panels, series

__all__ = [
    "Panel",
    "completed",
    "curve",
    "explore_studies",
    "explorer",
    "figure",
    "heatmap",
    "legend",
    "maps",
    "panels",
    "plan",
    "plot",
    "published",
    "save_animation",
    "scorecard",
    "series",
    "show",
    "snapshot",
    "snapshots",
    "specification_curve",
    "watch",
    "words",
]
