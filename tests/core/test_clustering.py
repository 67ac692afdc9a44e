import pytest

import lm


@pytest.mark.parametrize("classes", [-1, 0, 4])
def test_a_number_of_classes_out_of_range_is_refused(classes):
    with pytest.raises(lm.LMError, match=f"from 1 to 3 here; got {classes}"):
        lm.cluster(["the cat", "the dog"], classes)
