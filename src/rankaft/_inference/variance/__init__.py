"""The ways to find the covariance of β̂."""
