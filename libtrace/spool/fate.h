/* What became of each process. Three sources tell a part: an image's header, the launches that no
 * tracer struck out, and the recorder's sightings. They are matched by process id and time. */
#pragma once

#include "libtrace/spool/listing.h"

/* For each process id, a list of indexes into an array, in rising order. */
struct pid_index {
    struct key_map first;
    uint32_t *next;
};

struct fates {
    const struct spool_listing *listing;
    uint64_t now;     /* since 1970: the end of the recording, for what still runs */
    uint64_t horizon; /* likewise: a follower may have removed the images that ended before it */
    struct pid_index entries, launches, sightings;
};

void fates_open(struct fates *fates, const struct spool_listing *listing, uint64_t horizon);
void fates_close(struct fates *fates);

/* Sets the fields from `title` on, but for the reach. Strings point into the reader or the listing.
 */
void fates_describe(const struct fates *fates, const struct spool_entry *entry,
                    const struct spool_reader *reader, struct trace_image *image);

/* The part of an image's life that it did not record: all after `from`, a time of its own. */
struct trace_missed fates_remainder(const struct fates *fates, const struct spool_entry *entry,
                                    const struct spool_reader *reader, uint64_t from);

/* Writes the processes that have no image. */
bool fates_write_missed(const struct fates *fates, struct trace_writer *writer,
                        struct error *error);
