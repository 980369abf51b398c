/* This process image's file in the spool, handed out in mapped chunks.
 *
 * Once made, the file is never opened again: a descriptor, however short-lived, could take a number
 * that the program expects, or be closed and replaced by another thread. The file grows by
 * truncate(), and the next chunk is mapped by stretching a page that is kept mapped past its end.
 * Forked children inherit none of the mappings. Calls need the session's lock unless they say not.
 */
#pragma once

#include "libtrace/spool/format.h"

#include <stdbool.h>
#include <stddef.h>

struct mapped_chunk {
    struct spool_chunk *chunk;
    size_t bytes;
    uint64_t offset;
};

/* Returns the zeroed header with room for a cut behind it, or NULL with errno set. */
struct spool_header *image_file_create(size_t cut_lanes);

/* The chunk may be smaller than wanted, near a limit, but has `least_bytes`. */
enum spool_stop image_file_add_chunk(size_t wanted_bytes, size_t least_bytes,
                                     struct mapped_chunk *added);

/* Gives the chunk its disk space and its header, or unmaps it. Slow, and needs no lock. */
enum spool_stop image_file_prepare_chunk(const struct mapped_chunk *added);

/* Makes the file as long as it may ever get, all of it a hole, so that it needs no path again. */
void image_file_extend_fully(void);
