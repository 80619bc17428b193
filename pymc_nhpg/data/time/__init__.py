"""Labels read as times, and the calendars that they keep."""
