"""An AwsDevice with the options of its tasks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from shallowtomo.hooks import InputError


@dataclass(frozen=True)
class Configured:
    """`options` are further arguments of `AwsDevice.run`."""

    device: Any
    options: Mapping[str, Any]


def with_options(
    device: Any,
    *,
    s3_folder: str | tuple[str, str] | None = None,
    reservation_arn: str | None = None,
    debias: bool = False,
    tags: Mapping[str, str] | None = None,
) -> Configured:
    """A backend that is `device`, an AwsDevice, with these options for every task.

    Args:
        s3_folder: Where Braket stores results, as "s3://bucket/prefix" or (bucket, prefix).
        reservation_arn: A Braket Direct reservation. It is billed by the hour, so has no cost here.
        debias: IonQ's debiasing, which runs variants of each circuit and has a minimum of shots.
        tags: Further tags for each task.

    >>> from braket.devices import LocalSimulator
    >>> from shallowtomo_braket import with_options
    >>> with_options(LocalSimulator(), s3_folder="s3://amazon-braket-lab/tomography")
    Traceback (most recent call last):
    shallowtomo._errors.InputError: These options are for an AwsDevice, got a LocalSimulator.
    """
    from braket.aws import AwsDevice
    from braket.error_mitigation import Debias

    if not isinstance(device, AwsDevice):
        raise InputError(f"These options are for an AwsDevice, got a {type(device).__name__}.")
    options: dict[str, Any] = {}
    if s3_folder is not None:
        options["s3_destination_folder"] = _bucket_and_prefix(s3_folder)
    if reservation_arn is not None:
        if not (isinstance(reservation_arn, str) and ":reservation/" in reservation_arn):
            raise InputError(
                'reservation_arn must be like "arn:aws:braket:REGION:ACCOUNT:reservation/ID", '
                f"got {reservation_arn!r}."
            )
        options["reservation_arn"] = reservation_arn
    if not isinstance(debias, bool):
        raise InputError(f"debias must be True or False, got {debias!r}.")
    if debias:
        options["device_parameters"] = {"errorMitigation": Debias()}
    if tags is not None:
        is_text = isinstance(tags, Mapping) and all(
            isinstance(part, str) for pair in tags.items() for part in pair
        )
        if not is_text or any(key.startswith("shallowtomo") for key in tags):
            raise InputError(
                f'tags must map text to text, with no key that starts with "shallowtomo", '
                f"got {tags!r}."
            )
        options["tags"] = dict(tags)
    return Configured(device, options)


def _bucket_and_prefix(folder: object) -> tuple[str, str]:
    parts = folder
    if isinstance(folder, str) and folder.startswith("s3://"):
        parts = folder.removeprefix("s3://").rstrip("/").split("/", 1)
    match parts:
        case [str(bucket), str(prefix)] if bucket and prefix:
            return bucket, prefix
    raise InputError(f's3_folder must be "s3://bucket/prefix" or (bucket, prefix), got {folder!r}.')
