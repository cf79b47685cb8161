"""This module offers a store's bucket, for direct uploads and their clean-up. Importing it needs boto3."""

from hashstore.s3.backend import TOUCHED as TOUCHED, S3Backend as S3Backend
from hashstore.s3.bucket import (
    LARGEST_PART as LARGEST_PART,
    MOST_PARTS as MOST_PARTS,
    Bucket as Bucket,
    Reply as Reply,
)
from hashstore.s3.conditions import PROBES as PROBES, probe_conditions as probe_conditions
from hashstore.s3.download import open_key as open_key
from hashstore.s3.presigning import (
    TAGGING as TAGGING,
    Presigner as Presigner,
    ServerCapabilities as ServerCapabilities,
    probe_capabilities as probe_capabilities,
)
from hashstore.s3.staged import StagedKey as StagedKey
