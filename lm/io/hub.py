"""Files from the Hugging Face hub and its cache, with the cause when one cannot be had."""

from contextlib import suppress
from pathlib import Path

from huggingface_hub import constants, errors, hf_hub_download, try_to_load_from_cache

from lm.errors import LMError


def cached(repository: str, file: str, revision: str | None) -> Path | None:
    """The hub is not asked."""
    try:
        path = try_to_load_from_cache(repository, file, revision=revision)
    except errors.HFValidationError:
        return None
    return Path(path) if isinstance(path, str) else None


def download(
    repository: str, file: str, revision: str | None, *, is_optional: bool = False
) -> Path | None:
    """None if the repository exists and has no such file."""
    try:
        return Path(hf_hub_download(repository, file, revision=revision))
    except errors.RemoteEntryNotFoundError:
        return None
    except Exception as error:  # The client fails in many ways.
        response = getattr(error.__cause__, "response", None)
        if is_optional and getattr(response, "status_code", 0) == 404:  # As a mirror says so.
            return None
        raise LMError(f"{repository}: {_cause(error, file)}") from error


def fetched(repository: str, file: str, revision: str | None) -> Path | None:
    """Like `download`, but what the cache knows of the file, or of its absence, is enough."""
    with suppress(errors.HFValidationError):
        if (known := try_to_load_from_cache(repository, file, revision=revision)) is not None:
            return Path(known) if isinstance(known, str) else None
    return download(repository, file, revision, is_optional=True)


def _cause(error: Exception, file: str) -> str:
    is_first = file.endswith(".json") and "index" not in file  # Weights come once those are there.
    if isinstance(error, errors.LocalEntryNotFoundError) and constants.HF_HUB_OFFLINE:
        what = "not" if is_first else f"its weights ({file}) are not"
        return f"{what} in the hub's cache, and HF_HUB_OFFLINE is set; unset it, or name a folder"
    if isinstance(error, errors.GatedRepoError):
        return "this model is gated; accept its terms on the hub, and run `hf auth login`"
    if isinstance(error, errors.RevisionNotFoundError):
        return "the hub has no such revision; check what follows the @"
    if is_first and isinstance(error, errors.RepositoryNotFoundError | errors.HFValidationError):
        return "no such folder, and the hub gives no such model; check the name, as in OWNER/MODEL"
    reason = error.__cause__ or error
    said = " ".join(str(reason).split())[:200] or type(reason).__name__
    if isinstance(reason, errors.HfHubHTTPError):
        said = f"the hub answered with HTTP status {reason.response.status_code}"
    if is_first:
        return f"not in the cache, and not downloaded ({said}); check the name and the network"
    return (
        f"{file} could not be downloaded ({said}); check the network, your access to the model "
        "and the free disk space, and try again"
    )
