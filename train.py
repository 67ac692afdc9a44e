"""`python train.py CONFIG` is `lm train CONFIG`."""

import sys

from lm.cli.main import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
