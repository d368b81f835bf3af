"""What every stage uses: errors, text output, progress and the style of plots."""
