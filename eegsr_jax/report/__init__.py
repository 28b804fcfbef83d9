"""Pages that open offline: HTML with inline SVG, and no script."""
