"""What the command and the plots may know of a result, as plain values."""
