/* What one pass over an image shows: distributions of size and lifetime, threads, allocations by
 * size and time, and allocation sites. Memory follows the live blocks, threads and stacks. */
#pragma once

#include "libtrace/format/reader.h"
#include "libtrace/profile/symbols.h"

/* Band 0 holds 0 and 1; band b holds the values above 2^(b-1) up to 2^b. */
#define PROFILE_BANDS 65
/* Enough for a chart as wide as a page. */
#define PROFILE_HEATMAP_COLUMNS 100
/* The frames that make a site. Fewer leave only a program's wrappers of malloc; whole stacks split
 * one site of a recursive program into thousands. */
#define PROFILE_SITE_DEPTH 8

/* The largest value of a band. */
static inline uint64_t profile_band_limit(int band)
{
    return UINT64_C(1) << (band < 63 ? band : 63);
}

struct profile_thread {
    uint64_t allocations, allocated_bytes; /* reallocs among them */
    uint64_t frees;
    uint64_t cross_thread_frees;
};

enum site_measure {
    SITE_CALLS,
    SITE_BYTES,
    SITE_PEAK_BYTES, /* live when the image's live bytes peaked */
    SITE_END_BYTES,  /* live at the end */
    SITE_MEASURE_COUNT
};

/* The stacks that end in the same frames; `stack` is one of them. Where stacks were sampled, the
 * figures are scaled up, and so are estimates. */
struct profile_site {
    uint32_t stack;
    uint64_t measures[SITE_MEASURE_COUNT];
};

struct trace_profile {
    uint64_t reallocs_of_null;
    uint64_t size_calls[PROFILE_BANDS], size_bytes[PROFILE_BANDS];
    /* Of released blocks, from allocation to release, through any reallocs. A time below the
     * trace's time step counts as one step. */
    uint64_t lifetime_events[PROFILE_BANDS], lifetime_nanoseconds[PROFILE_BANDS];
    /* Allocations by position in the trace, in equal shares of its records, and by size band. */
    uint64_t heatmap[PROFILE_HEATMAP_COLUMNS][PROFILE_BANDS];
    struct profile_thread *threads; /* as many as the image has */
    struct profile_site *sites;     /* none if the image has no stacks */
    size_t site_count, site_depth;
    struct trace_reader *reader; /* at its end; it holds the stacks */
    struct symbolizer *symbolizer;
};

/* The trace must outlive it. */
struct trace_profile *trace_profile_create(const struct trace *trace,
                                           const struct trace_image *image, struct error *error);

/* The same with another depth of sites, from 1 to TRACE_MAX_STACK_DEPTH. */
struct trace_profile *trace_profile_create_to_depth(const struct trace *trace,
                                                    const struct trace_image *image,
                                                    size_t site_depth, struct error *error);

/* NULL is allowed. */
void trace_profile_free(struct trace_profile *profile);

/* The numbers of the image's `count` threads, by their calls, most first. The caller frees them. */
uint32_t *trace_profile_rank_threads(const struct trace_profile *profile, size_t count);

/* Sorts `sites`, largest first, and returns how many of the first `most` are above zero. */
size_t trace_profile_rank_sites(struct trace_profile *profile, enum site_measure measure,
                                size_t most);

/* A site's frames, the allocator's caller first, with inlined calls spelled out and the C++
 * library's allocation wrappers left out. There is at least one. The array is valid until the next
 * call, the strings as long as the profile. */
const struct site_frame *trace_profile_site_frames(struct trace_profile *profile,
                                                   const struct profile_site *site, size_t *count);

/* The same for the last `depth` frames of any stack. */
const struct site_frame *name_site(struct symbolizer *symbolizer, uint32_t stack, size_t depth,
                                   size_t *count);

/* NULL-terminated sentences on the modules named so far that have changed or gone since the
 * recording. Their frames are left as addresses. */
const char *const *trace_profile_warnings(const struct trace_profile *profile);
