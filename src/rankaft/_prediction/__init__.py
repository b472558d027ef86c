"""From β̂, F̂ and their errors to curves and limits. It never sees the training rows."""
