/* What a spool's folders hold, apart from the records. */
#pragma once

#include "libtrace/spool/pack_merge.h"

/* One image. Times are nanoseconds since 1970. */
struct spool_entry {
    char *path;
    uint64_t pid, start_time, time_base;
    uint64_t window_end;  /* UINT64_MAX for none */
    uint64_t replaced_at; /* its exec, or UINT64_MAX */
    uint64_t end;         /* as the tracer noted it, or 0 */
    uint64_t bytes;       /* on the disk */
    uint32_t stop;        /* enum spool_stop */
    bool is_running, is_forked;
    const struct spool_entry *before; /* in the earlier listing, if there is one */
    struct spool_entry *parent;       /* NULL unless it is among that one's children */
    uint64_t forked_from_pid, forked_from_start;
    struct spool_fork fork;
    struct spool_fork **children; /* by progress */
    size_t child_count, child_capacity;
};

/* A usage file. */
struct spool_tally {
    char *path;
    uint64_t bytes; /* taken */
};

struct spool_listing {
    struct spool_entry *entries; /* in the order in which their files were made */
    size_t entry_count, entry_capacity;
    uint64_t bytes;                    /* on the disk */
    uint64_t window_start, window_end; /* of the recording; UINT64_MAX if no end was set */
    struct spool_tally *tallies;
    size_t tally_count, tally_capacity;
    struct spool_launch *launches; /* that no tracer struck out; names end in NUL */
    size_t launch_count, launch_capacity;
    uint64_t lost_images, unlisted_launches, sandboxed_forks;
    uint64_t shutdown; /* 0 if the recorder did not tell the program to end */
    bool was_watched;
    struct spool_sighting *sightings; /* by serial; titles end in NUL */
    size_t sighting_count, sighting_capacity;
};

/* Free it whatever the result. */
bool spool_list(struct spool_listing *listing, const char *folder, struct error *error);

/* The same without the sightings, and quicker: what had ended is not read again. */
bool spool_list_again(struct spool_listing *listing, const struct spool_listing *earlier,
                      const char *folder, struct error *error);

void spool_listing_free(struct spool_listing *listing);

/* Whether any traced process that writes to the folder is still there. */
bool spool_is_in_use(const char *folder);
