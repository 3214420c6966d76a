"""Makes the data that ships, and the pages and pictures of the manual that follow the code."""
