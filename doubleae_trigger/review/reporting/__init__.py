"""Makes what people read: plots, tables and the review page."""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.review.reporting._agreement_plots import agreement_plots
    from doubleae_trigger.review.reporting._drawing import plot_style, save
    from doubleae_trigger.review.reporting._estimate_plot import plot_comparison, plot_estimate
    from doubleae_trigger.review.reporting._history_plot import plot_history
    from doubleae_trigger.review.reporting._layers import layer_table
    from doubleae_trigger.review.reporting._monitor_bins import Bins
    from doubleae_trigger.review.reporting._monitor_plot import plot_monitor
    from doubleae_trigger.review.reporting._page import review_page
    from doubleae_trigger.review.reporting._plot_file import check_plot_output
    from doubleae_trigger.review.reporting._regions_plot import loss_plane
    from doubleae_trigger.review.reporting._review_tables import measured_text, review_notes, review_tables
    from doubleae_trigger.review.reporting._scan_plot import write_scan_plot
    from doubleae_trigger.review.reporting._study_plots import study_figures, write_study_plots
    from doubleae_trigger.review.reporting._summary import in_brief
    from doubleae_trigger.review.reporting._tables import Table, aligned_lines, hertz, in_use_tables, region_tables
    from doubleae_trigger.review.reporting._working_point import working_point
else:
    __getattr__ = lazy_exports(__name__, __file__)
