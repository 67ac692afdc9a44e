"""Writing what is kept, safely beside other jobs."""
