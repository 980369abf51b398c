/* The file under a file heap: creating, locking, mapping and lengthening it.
 *
 * Address space for the largest size is mapped at once, so growth moves no pointer. Only what lies
 * within the file may be touched, and opening and growth reserve disk space first, so a full disk
 * is an error and not a SIGBUS. */
#pragma once

#include "liballoc/file_heap/format.h"

struct storage {
    struct file_header *file;
    size_t capacity; /* mapped, and so the most that the heap can grow to */
    int descriptor;
    bool is_writable;
};

/* On success the file holds a valid heap. A file that is refused is left as it was. */
struct failure storage_open(struct storage *storage, const char *path, int flags, size_t max_size);

/* These two return 0, or a cause for errno. */
int storage_lengthen(const struct storage *storage, uint64_t from, uint64_t to);
int storage_sync(const struct storage *storage);

void storage_close(const struct storage *storage);
