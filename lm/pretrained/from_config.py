from lm.pretrained.opening import check_settings as check_settings
from lm.pretrained.opening import train_pretrained as train_pretrained
