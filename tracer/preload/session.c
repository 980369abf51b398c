#include "tracer/preload/session.h"

#include "libtrace/spool/clock.h"
#include "tracer/preload/image_file.h"
#include "tracer/preload/next.h"
#include "tracer/preload/quota.h"
#include "tracer/preload/settings.h"
#include "tracer/preload/system.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static struct session no_session;
struct session *session = &no_session;

/* Inherited, so 1 in a program's first process and more in its forks. */
static uint64_t sessions_started;

static void enter_phase(enum session_phase phase)
{
    uint64_t serial = phase == SESSION_RECORDING ? sessions_started : 0;
    atomic_store_explicit(&session->serial, serial, memory_order_relaxed);
    atomic_store_explicit(&session->phase, phase, memory_order_release);
}

static void warn_of_folder(void)
{
    if (!settings.launched)
        warn_user((const char *[]){"cannot record to ", settings.folder, ": ",
                                   strerrordesc_np(errno), NULL});
}

/* Once per program. */
static bool set_up(void)
{
    if (!settings_load())
        return false;
    struct session *page = quota_open() ? map_memory(sizeof *page) : NULL;
    if (!page) {
        warn_of_folder();
        return false;
    }
    madvise(page, sizeof *page, MADV_WIPEONFORK);
    session = page;
    return true;
}

static void fill_header(struct spool_header *header)
{
    header->version = SPOOL_VERSION;
    header->clock = settings.clock;
    header->pid = (uint64_t)getpid();
    header->parent_pid = (uint64_t)getppid();
    header->start_time = clock_nanoseconds(CLOCK_REALTIME);
    /* Well in the past, so that no processor's counter gives a stamp below zero. */
    header->stamp_base = spool_clock_read(settings.clock) - UINT32_MAX;
    header->stack_every = settings.stack_every;
    header->command_bytes = settings.command_bytes;
    memcpy(header->command, settings.command, settings.command_bytes);
    text_add(&TEXT_IN(header->shadowed_by), next_shadowed_by());
    atomic_store_explicit(&header->magic, SPOOL_MAGIC, memory_order_release); /* for pack */
}

static void begin_recording(void)
{
    session->began = clock_nanoseconds(CLOCK_MONOTONIC);
    enter_phase(SESSION_RECORDING);
}

static void open_image(void)
{
    bool is_fork = sessions_started++ > 0;
    session->owner = getpid();
    uint64_t now = clock_nanoseconds(CLOCK_MONOTONIC);
    if (now >= settings.closes) {
        enter_phase(SESSION_OVER);
        return;
    }
    session->header = image_file_create();
    if (!session->header) {
        if (!is_fork && errno != EDQUOT)
            warn_of_folder();
        quota_count_lost_image();
        enter_phase(SESSION_OVER);
        return;
    }
    fill_header(session->header);
    session->stamp_base = session->header->stamp_base;
    if (is_fork)
        session_set_flag(SPOOL_FORKED);
    if (now >= settings.opens) {
        begin_recording();
    } else {
        session_set_flag(SPOOL_DELAYED);
        enter_phase(SESSION_WAITING);
    }
}

/* Runs the step under the lock, unless another thread has moved the session on meanwhile. */
static void advance_from(enum session_phase phase, void (*step)(void))
{
    struct shield shield;
    shield_raise(&shield);
    if (session == &no_session && session_phase() == SESSION_UNSTARTED && !set_up())
        enter_phase(SESSION_OVER);
    pthread_mutex_lock(&session->lock);
    if (session_phase() == phase)
        step();
    pthread_mutex_unlock(&session->lock);
    shield_lower(&shield);
}

void session_start(void)
{
    if (session_phase() == SESSION_UNSTARTED)
        advance_from(SESSION_UNSTARTED, open_image);
}

bool session_is_recording(void)
{
    session_start();
    if (session_phase() == SESSION_WAITING &&
        clock_nanoseconds(CLOCK_MONOTONIC_COARSE) >= settings.opens)
        advance_from(SESSION_WAITING, begin_recording);
    return session_phase() == SESSION_RECORDING;
}

void session_stop(enum spool_stop reason)
{
    pthread_mutex_lock(&session->lock);
    if (session_phase() == SESSION_RECORDING) {
        atomic_store_explicit(&session->header->stop, reason, memory_order_relaxed);
        enter_phase(SESSION_OVER);
    }
    pthread_mutex_unlock(&session->lock);
}

void session_set_flag(enum spool_flag flag)
{
    if (session->header)
        atomic_fetch_or_explicit(&session->header->flags, flag, memory_order_relaxed);
}

void session_forget_parent(void)
{
    /* Where the kernel did, an earlier fork handler may have started the child's session. */
    if (session != &no_session && session->owner != getpid())
        memset(session, 0, sizeof *session);
}

void session_prepare_for_confinement(void)
{
    session_start();
    enum session_phase phase = session_phase();
    if (phase != SESSION_OVER)
        advance_from(phase, image_file_extend_fully);
}
