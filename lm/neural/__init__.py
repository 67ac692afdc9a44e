"""Neural models. Only this package and `pretrained` import torch, and `settings` does not."""
