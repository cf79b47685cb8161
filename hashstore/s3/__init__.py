"""This package is the back end for S3: AWS, MinIO and Ceph's gateway. Only this package imports boto3."""
