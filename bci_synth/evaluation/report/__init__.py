"""An evaluation's verdict, summary and page."""
