#include "replayer/measure/readings.h"

#include "replayer/measure/inspector.h"
#include "support/memory.h"

#include <sys/param.h>

struct reader {
    struct reading *moments;
    struct meter *meter;
    struct inspector *inspector; /* or NULL */
    uint32_t chosen;
    const uint8_t *kind_of; /* NULL for the chosen process alone */
    const struct trial *trial;
};

static uint64_t part_of(uint64_t bytes, const struct process_memory *memory)
{
    return memory->data ? (uint64_t)((double)bytes * (double)memory->share / (double)memory->data)
                        : 0;
}

static bool read_process(void *context, size_t moment, uint32_t process, const struct seat *seat)
{
    const struct reader *reader = context;
    struct reading *reading = &reader->moments[moment];
    struct process_memory memory;
    if (!meter_add(reader->meter, seat->pid, &memory))
        return false;
    uint64_t rounding = (uint64_t)MAX(seat->rounding_bytes, 0); /* it may free inherited blocks */
    reading->resident += memory.share;
    reading->resident_by_kind[reader->kind_of ? reader->kind_of[process] : 0] += memory.share;
    reading->huge += part_of(memory.huge, &memory);
    reading->lazy_free += part_of(memory.lazy_free, &memory);
    reading->rounding += rounding;
    reading->unused += seat->unused_bytes;
    if (process == reader->chosen) {
        reading->has_chosen = true;
        reading->chosen = memory;
        reading->chosen_rounding = rounding;
    }
    return true;
}

static bool end_moment(void *context, size_t moment, struct company company, struct error *error)
{
    const struct reader *reader = context;
    reader->moments[moment].unmapped_huge = meter_take_unmapped_huge(reader->meter);
    if (reader->trial->after_moment)
        reader->trial->after_moment(reader->trial->context, moment);
    return !reader->inspector || inspector_look(reader->inspector, moment, company, error);
}

bool take_readings(struct readings *readings, struct trial *trial, const struct plan *plan,
                   size_t row, struct error *error)
{
    *readings = (struct readings){.moments = xcalloc(plan->sample_count, sizeof(struct reading))};
    bool is_total = plan->survey == trial->survey;
    struct reader reader = {
        .moments = readings->moments,
        .meter = meter_create(),
        .inspector =
            trial->basis ? inspector_create(trial->comparison, trial->basis, readings) : NULL,
        .chosen = plan->survey->cast.chosen,
        .kind_of = is_total ? trial->kind_of : NULL,
        .trial = trial,
    };
    struct sampler sampler = {read_process, end_moment, &reader,
                              is_total ? inquiry_listing(&trial->comparison->inquiry)
                                       : LIST_NOTHING};
    const struct job *job =
        trial_replay(trial, (struct replay_request){TASK_MEMORY, plan, row, 1, &sampler}, error);
    if (job)
        readings->chosen_peak_live_bytes = job->seats[reader.chosen].peak_live_bytes;
    if (job && reader.inspector)
        inspector_conclude(reader.inspector, &readings->findings);
    inspector_free(reader.inspector);
    readings->was_blind = meter_was_blind(reader.meter);
    meter_free(reader.meter);
    return job != NULL;
}
