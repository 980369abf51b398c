#include "replayer/measure/describe.h"

#include "libtrace/profile/profile.h"
#include "support/memory.h"
#include "support/units.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
    TOP_SITES = 10,
    FRAMES_PER_SITE = 8,
};

static void describe_heatmap(struct trace_result *result, const struct trace_profile *profile)
{
    size_t first = 0;
    size_t end = PROFILE_BANDS - 1; /* no block is as large as the last band's */
    while (first < end && !profile->size_calls[first])
        first++;
    while (first < end && !profile->size_calls[end - 1])
        end--;
    result->heatmap = xcalloc(end - first, sizeof *result->heatmap);
    for (size_t band = first; band < end; band++) {
        struct heatmap_row *row = &result->heatmap[result->heatmap_count++];
        row->to_bytes = UINT64_C(1) << band;
        row->from_bytes = band ? row->to_bytes / 2 + 1 : 0;
        row->columns = xcalloc(PROFILE_HEATMAP_COLUMNS, sizeof *row->columns);
        for (; row->columns_count < PROFILE_HEATMAP_COLUMNS; row->columns_count++)
            row->columns[row->columns_count] = profile->heatmap[row->columns_count][band];
    }
}

static void describe_site(struct site_result *result, struct trace_profile *profile,
                          const struct profile_site *site)
{
    size_t depth;
    const struct site_frame *frames = trace_profile_site_frames(profile, site, &depth);
    *result = (struct site_result){
        .frames = xcalloc(FRAMES_PER_SITE, sizeof *result->frames),
        .frames_count = MIN(depth, FRAMES_PER_SITE),
        .calls = site->measures[SITE_CALLS],
        .bytes = site->measures[SITE_BYTES],
        .peak_bytes = site->measures[SITE_PEAK_BYTES],
    };
    for (size_t i = 0; i < result->frames_count; i++) {
        const struct site_frame *frame = &frames[i];
        result->frames[i] = frame->file
                                ? xasprintf("%s (%s:%u)", frame->function, frame->file, frame->line)
                                : xstrdup(frame->function);
    }
}

static void add_notes(struct trace_result *result, const char *const *notes)
{
    for (; *notes; notes++)
        texts_add(&result->notes, &result->notes_count, "%s", *notes);
}

bool describe_trace(struct trace_result *result, const struct trace *trace,
                    const struct trace_image *image, struct error *error)
{
    result->process = image->number;
    result->events = image->counts.events;
    result->threads = image->counts.threads;
    result->peak_live_bytes = image->counts.peak_live_bytes;
    result->recorded_seconds = (double)image->counts.duration / 1e9;
    if (image->incomplete)
        texts_add(&result->notes, &result->notes_count, "The trace is incomplete: %s.",
                  image->incomplete);
    add_notes(result, image->notes);

    struct trace_profile *profile = trace_profile_create(trace, image, error);
    if (!profile)
        return false;
    describe_heatmap(result, profile);
    result->sites_count = trace_profile_rank_sites(profile, SITE_BYTES, TOP_SITES);
    result->sites = xcalloc(result->sites_count, sizeof *result->sites);
    for (size_t i = 0; i < result->sites_count; i++)
        describe_site(&result->sites[i], profile, &profile->sites[i]);
    if (result->sites_count && image->origin.stack_every > 1)
        texts_add(&result->notes, &result->notes_count,
                  "The sites' figures are estimates: one allocation in %s has a stack.",
                  format_count(image->origin.stack_every).text);
    add_notes(result, trace_profile_warnings(profile));
    trace_profile_free(profile);
    return true;
}
