#include "replayer/plan/plan.h"

#include "replayer/plan/compiler.h"
#include "replayer/plan/turns.h"
#include "support/memory.h"

#include <stdlib.h>
#include <sys/param.h>
#include <unistd.h>

static bool write_turns(struct plan *plan, FILE *stream, struct error *error)
{
    const struct cast *cast = &plan->survey->cast;
    struct plan_writer *writer = plan_writer_create(stream);
    bool ok = true;
    for (uint32_t i = 0; ok && i < cast->count; i++) {
        if (cast->members[i].parent == NO_PROCESS)
            ok = compile_family(plan, writer, i, error);
        plan->calls += plan->processes[i].calls;
        plan->most_lanes = MAX(plan->most_lanes, plan->processes[i].layout.lanes);
    }
    plan_writer_free(writer);
    if (ok)
        turns_order(plan);
    return ok;
}

bool plan_build(struct plan *plan, const char *path, const struct survey *survey,
                const struct plan_options *options, struct error *error)
{
    *plan = (struct plan){.path = xstrdup(path),
                          .survey = survey,
                          .options = *options,
                          .sample_count = options->sampled ? survey->moment_count : 0};
    plan->processes = xcalloc(survey->cast.count, sizeof *plan->processes);
    plan->samples = xcalloc(plan->sample_count + 1, sizeof *plan->samples);
    FILE *stream = fopen(path, "we");
    if (!stream)
        return fail_errno(error, "cannot write %s", path);
    bool ok = write_turns(plan, stream, error);
    bool failed = ferror(stream);
    if ((fclose(stream) != 0 || failed) && ok)
        return fail_errno(
            error,
            "cannot write the plan, about 10 bytes an event, to %s (TMPDIR chooses the place)",
            path);
    return ok;
}

void plan_discard(struct plan *plan)
{
    if (plan->path)
        unlink(plan->path);
    free(plan->path);
    free(plan->processes);
    free(plan->steps);
    free(plan->samples);
    *plan = (struct plan){0};
}
