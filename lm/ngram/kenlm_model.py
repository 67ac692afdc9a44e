from lm.ngram.model import NgramModel


class _Meta(type):
    def __instancecheck__(cls, model):
        return isinstance(model, NgramModel) and model.binary is not None


class KenlmModel(metaclass=_Meta):
    open, restore = NgramModel.from_kenlm, NgramModel.restore_kenlm


NgramModel.file = property(lambda self: self.binary.file)
NgramModel.is_listable = property(lambda self: self.storage.is_listable)
