"""Functions of β̂ and the residuals' hazard: standardised curves, incidences and mean counts."""
