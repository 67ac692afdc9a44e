"""`python train.py CONFIG` is `lm train CONFIG`."""

import sys

from lm.cli.main import main

if __name__ == "__main__":
    sys.argv.insert(1, "train")
    main()
