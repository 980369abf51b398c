/* Packs a spool into a trace: one image per file, in the order in which they began. The spool is
 * only read, and its programs may still be running. Memory follows the live blocks and threads. */
#pragma once

#include "libtrace/format/writer.h"
#include "libtrace/spool/journal_folder.h"

struct pack_listener {
    void (*progress)(double fraction);
    void (*warning)(const char *sentence); /* each different one once */
};

struct pack_summary {
    uint64_t images, events;
    uint64_t lost_images; /* that could not make a file */
    bool has_content;     /* after a failure: the spool is worth another try */
};

/* Fails if the folder holds no image, or has a follower. The writer stays the caller's. */
bool pack_spool(const char *folder, struct trace_writer *writer,
                const struct pack_listener *listener, struct pack_summary *summary,
                struct error *error);

struct pack_moment {
    struct journal_folder journals;
    uint64_t end; /* since 1970; the journals of running programs reach it */
};

/* For the follower itself. A program that runs on is not incomplete, as this end was asked for. */
bool pack_followed_spool(const char *folder, const struct pack_moment *moment,
                         struct trace_writer *writer, const struct pack_listener *listener,
                         struct pack_summary *summary, struct error *error);
