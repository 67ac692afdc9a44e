from lm.experiment.runner import train as train
