/* The folder of a spool's journals. Whoever reads or writes them holds its lock, which the traced
 * program never takes. */
#pragma once

#include "support/error.h"

#include <dirent.h>
#include <stdint.h>

#define JOURNAL_FOLLOWER "follower" /* two words: its process id, and the window's start */

struct journal_folder {
    int descriptor, follower; /* -1 where the spool has none */
    uint64_t window_start;    /* since 1970; 0 while the recording is whole */
};

/* A follower makes the folder; for anyone else it may be missing. Close it whatever the result. */
bool journal_folder_open(struct journal_folder *folder, const char *spool, bool is_follower,
                         struct error *error);
void journal_folder_close(struct journal_folder *folder);

/* The length of its files together. */
uint64_t journal_folder_bytes(const struct journal_folder *folder);

/* For the caller to close. NULL if there is no folder. */
DIR *journal_folder_list(const struct journal_folder *folder);

/* Before anything earlier is thinned or removed. */
bool journal_folder_move_window(struct journal_folder *folder, uint64_t start, struct error *error);
