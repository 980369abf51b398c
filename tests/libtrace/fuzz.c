/* libFuzzer targets, chosen by FUZZ_TARGET: "trace" for the reader, a format's name for its
 * importer, "detect" for decompression, decoding and detection, "knobs" for files of knobs, "spool"
 * for packing, and "journal" for a follower that takes over. Beyond the sanitizers, it checks what
 * the reader promises its consumers, and that whatever imports also reads back. */
#include "tests/libtrace/fuzz.h"

#include "libtrace/format/chunk.h"
#include "libtrace/import/import.h"
#include "libtrace/profile/profile.h"
#include "replayer/tune/dials.h"
#include "support/memory.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

void require(bool holds, const char *what)
{
    if (holds)
        return;
    fprintf(stderr, "broken: %s\n", what);
    abort();
}

static int file_holding(const void *data, size_t size)
{
    int descriptor = memfd_create("fuzz", 0);
    require(pwrite(descriptor, data, size, 0) == (ssize_t)size, "a file in memory is written");
    return descriptor;
}

static void check_event(const struct trace_reader *reader, const struct trace_image *image,
                        const struct trace_event *event)
{
    require(event->kind < TRACE_KIND_COUNT, "a kind is known");
    require(event->thread < image->counts.threads, "a thread is within the count");
    require(!trace_kind_has_slot(event->kind) || event->slot < image->counts.slots,
            "a slot is within the count");
    struct trace_frame frames[TRACE_MAX_STACK_DEPTH];
    for (size_t depth = trace_reader_stack(reader, event->stack, frames, COUNT_OF(frames));
         depth-- > 0;)
        require(frames[depth].module == TRACE_NO_MODULE ||
                    frames[depth].module < trace_reader_module_count(reader),
                "a frame's module is listed");
}

/* Names no frames, as that would open whichever files the input names. */
static bool read_image(const struct trace *trace, const struct trace_image *image,
                       struct error *error)
{
    struct trace_reader *reader = trace_reader_open(trace, image);
    struct trace_batch batch;
    while (trace_read(reader, &batch, error) && batch.count > 0) {
        for (size_t i = 0; i < batch.count; i++)
            check_event(reader, image, &batch.events[i]);
    }
    trace_reader_close(reader);
    struct trace_profile *profile = trace_profile_create(trace, image, error);
    bool is_sound = profile != NULL;
    trace_profile_free(profile);
    return is_sound;
}

bool read_trace(const void *data, size_t size, struct error *error)
{
    struct trace *trace = trace_open_descriptor(file_holding(data, size), "input", error);
    bool is_sound = trace != NULL;
    for (uint32_t number = 1; trace && number <= trace_image_count(trace); number++)
        is_sound &= read_image(trace, trace_image(trace, number), error);
    trace_close(trace);
    return is_sound;
}

void mend_checksums(uint8_t *file, size_t offset, size_t size)
{
    while (offset + CHUNK_HEADER_SIZE <= size) {
        struct chunk chunk = chunk_parse_header(file + offset, offset);
        if (chunk_end(&chunk) > size)
            break;
        store_little_endian(file + offset, 4,
                            chunk_checksum(&chunk, file + offset + CHUNK_HEADER_SIZE));
        offset = chunk_end(&chunk);
    }
}

static void fuzz_trace(const uint8_t *data, size_t size)
{
    uint8_t *file = memcpy(xcalloc(size, 1), data, size);
    mend_checksums(file, TRACE_HEADER_SIZE, size);
    read_trace(file, size, &(struct error){{0}});
    free(file);
}

static void fuzz_import(const char *format, const uint8_t *data, size_t size)
{
    char *file = NULL;
    size_t file_size = 0;
    FILE *stream = open_memstream(&file, &file_size);
    struct trace_writer *writer = trace_writer_on_stream(stream);
    struct import import = {.name = "input", .format = format};
    struct error error = {{0}};
    int log = file_holding(data, size);
    if (import_log(&import, log, writer, &error))
        require(trace_writer_commit(writer, &error) && read_trace(file, file_size, &error),
                error.message);
    else
        trace_writer_discard(writer);
    close(log);
    import_free(&import);
    fclose(stream);
    free(file);
}

static void fuzz_knobs(const uint8_t *data, size_t size)
{
    FILE *stream = fdopen(file_holding(data, size), "r");
    struct knobs knobs = {0};
    struct error error = {{0}};
    static struct dials dials;
    struct allocator allocator = {.name = (char[]){"mine"},
                                  .path = (char[]){""},
                                  .version = (char[]){"2.36"},
                                  .family = "glibc"};
    if (!knobs_parse(&knobs, stream, &error) ||
        !dials_find(&dials, &knobs, &allocator, GOAL_MEMORY, &error))
        require(*error.message, "a refusal has a reason");
    knobs_free(&knobs);
    fclose(stream);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const char *target = getenv("FUZZ_TARGET");
    if (!target || strcmp(target, "detect") == 0)
        fuzz_import(NULL, data, size);
    else if (strcmp(target, "trace") == 0)
        fuzz_trace(data, size);
    else if (strcmp(target, "knobs") == 0)
        fuzz_knobs(data, size);
    else if (strcmp(target, "spool") == 0 || strcmp(target, "journal") == 0)
        fuzz_spool(data, size, strcmp(target, "journal") == 0);
    else
        fuzz_import(target, data, size);
    return 0;
}
