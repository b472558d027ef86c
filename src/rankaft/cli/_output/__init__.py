"""An analysis as text, figures or a report."""
