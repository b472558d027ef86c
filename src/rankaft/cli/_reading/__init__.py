"""From a file of any format to typed columns. Every refusal names the line."""
