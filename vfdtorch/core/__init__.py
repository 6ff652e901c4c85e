"""What every layer needs: checks, tensor helpers, the backend switch, specs and files."""
