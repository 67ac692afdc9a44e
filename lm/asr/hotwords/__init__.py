"""Words and phrases to favour: reading, matching, weighing and counting them, for every route."""
