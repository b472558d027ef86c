"""From any table or array to checked columns."""
