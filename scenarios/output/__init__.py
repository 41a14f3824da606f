"""All output is written here: whole or not at all, and never over a file that is not seqeq's own.

A folder that seqeq writes to gets a hidden one, `.seqeq`, for the record of what it wrote, its locks and its drafts.
"""

from seqeq.scenarios.output.files import check_file, new_file, remove_file
from seqeq.scenarios.output.folders import UNFINISHED, Kind, claimed, drop_unfinished, new_folder
from seqeq.scenarios.output.moving import finish_writing
from seqeq.scenarios.output.record import CHECKPOINT, SCRATCH, SINGLE, VIEW

__all__ = [
    "CHECKPOINT",
    "SCRATCH",
    "SINGLE",
    "UNFINISHED",
    "VIEW",
    "Kind",
    "check_file",
    "claimed",
    "drop_unfinished",
    "finish_writing",
    "new_file",
    "new_folder",
    "remove_file",
]
