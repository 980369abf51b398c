#include "cli/frames.h"

#include "cli/terminal.h"
#include "replayer/results/schema.h"
#include "support/memory.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum {
    FUNCTION_WIDTH = 160 /* a C++ name can fill a screen */
};

void print_frames(const struct site_frame *frames, size_t depth)
{
    for (size_t i = 0; i < depth; i++) {
        fputs("      ", stdout);
        print_clipped(frames[i].function, FUNCTION_WIDTH);
        if (frames[i].file || frames[i].module) {
            fputs("  ", stdout);
            print_text(stdout, frames[i].file ? frames[i].file : frames[i].module);
        }
        if (frames[i].file)
            printf(":%u", frames[i].line);
        putchar('\n');
    }
}

/* Flame graph tools split a line at semicolons, and take a number before the weight for a second
 * weight. */
void write_folded(FILE *out, const struct site_frame *frames, size_t depth, uint64_t weight)
{
    while (depth-- > 0) {
        char *name = xstrdup(frames[depth].function);
        for (char *next = name; (next = strchr(next, ';'));)
            *next = ':';
        char *space = strrchr(name, ' ');
        if (depth == 0 && space && !space[1 + strspn(space + 1, "0123456789.")])
            *space = '_';
        print_text(out, name);
        free(name);
        fputc(depth > 0 ? ';' : ' ', out);
    }
    fprintf(out, "%" PRIu64 "\n", weight);
}

json_t *text_json(const char *text)
{
    return text ? shape_write(&text_shape, &text) : json_null();
}

json_t *texts_json(const char *const *texts)
{
    json_t *array = json_array();
    for (; *texts; texts++)
        json_array_append_new(array, text_json(*texts));
    return array;
}

json_t *frames_json(const struct site_frame *frames, size_t depth)
{
    json_t *array = json_array();
    for (size_t i = 0; i < depth; i++) {
        const struct site_frame *frame = &frames[i];
        json_array_append_new(array,
                              json_pack("{sosososI}", "function", text_json(frame->function),
                                        "module", text_json(frame->module), "file",
                                        text_json(frame->file), "line", (json_int_t)frame->line));
    }
    return array;
}
