/* Puts an MPU-9150 behind /dev/i2c-fake for an unmodified, dynamically linked program.
 *
 *   cc -shared -fPIC -O -o fake_i2c.so fake_i2c.c -ldl -lm -pthread
 *   LD_PRELOAD=$PWD/fake_i2c.so FAKE_MPU_ADDRESS=0x68 navd ...
 *
 * The chip lies level, face up and still, with its x axis at magnetic azimuth 30 degrees in a
 * field of 20 uT north and 44 uT down. It samples in real time. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <math.h>
#include <pthread.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>

enum {
    TRIM = 0x0D, DIVIDER = 0x19, FILTER = 0x1A, GYRO_CONFIG = 0x1B, ACCEL_CONFIG = 0x1C,
    FIFO_SOURCES = 0x23, SLAVES = 0x25, SLAVE_SKIP = 0x34, PIN_CONFIG = 0x37, INT_ENABLE = 0x38,
    INT_STATUS = 0x3A, ACCEL = 0x3B, TEMPERATURE = 0x41, GYRO = 0x43, SLAVE_IN = 0x49,
    SLAVE_OUT = 0x63, SKIPPING_SLAVES = 0x67, USER_CONTROL = 0x6A, POWER = 0x6B,
    FIFO_COUNT = 0x72, FIFO_PORT = 0x74, IDENTITY = 0x75,
};
enum { AK_ADDRESS = 0x0C, AK_ST1 = 0x02, AK_DATA = 0x03, AK_CONTROL = 0x0A, AK_FUSES = 0x10 };
enum { FIFO_BYTES = 1024, GYRO_TRIM = 12, ACCEL_TRIM = 16 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int bus_fd = -1, mpu_address = 0x68;
static struct stat bus_stat;

static uint8_t mpu[128], mpu_pointer;
static uint8_t ak[32] = {0x48, [AK_FUSES] = 166, 140, 117}, ak_pointer;
static uint8_t fifo[FIFO_BYTES], last_popped;
static unsigned fifo_head, fifo_length, samples;
static double last_sample_time;

/* Roughly Gaussian, and the same on every run. */
static double noise(double sigma) {
    static unsigned short seed[3] = {9, 1, 50};
    return 2 * sigma * (erand48(seed) + erand48(seed) + erand48(seed) - 1.5);
}

static void ak_measure(int self_test) {
    /* The die's x is the MPU's y, which points left; its y points forward and its z down. */
    const double azimuth = 30 * M_PI / 180;
    const double earth_ut[3] = {20 * sin(azimuth), 20 * cos(azimuth), 44};
    const double coil_ut[3] = {2, -3, -190};
    for (int axis = 0; axis < 3; axis++) {
        double ut = (self_test ? coil_ut : earth_ut)[axis] + noise(0.25);
        long count = lround(ut / 0.3 * 256 / (ak[AK_FUSES + axis] + 128));
        ak[AK_DATA + 2 * axis] = count;
        ak[AK_DATA + 2 * axis + 1] = count >> 8;
    }
    ak[AK_ST1] = 1;
}

static uint8_t ak_read(void) {
    unsigned at = ak_pointer++ % sizeof ak;
    if (at >= AK_DATA && at < AK_CONTROL) ak[AK_ST1] = 0;
    return at < AK_FUSES || ak[AK_CONTROL] == 0x0F ? ak[at] : 0;
}

static void ak_write(uint8_t value) {
    if (ak_pointer++ != AK_CONTROL) return;
    int measures = value == 0x01 || value == 0x08;
    if (measures) ak_measure(value == 0x08);
    ak[AK_CONTROL] = measures ? 0 : value;
}

static void mpu_power_on(void) {
    memset(mpu, 0, sizeof mpu);
    memset(mpu + TRIM, ACCEL_TRIM / 4 << 5 | GYRO_TRIM, 3);
    mpu[POWER] = 0x40;
    mpu[IDENTITY] = 0x68;
    fifo_length = 0;
}

static void store(int at, double value) {
    long count = lround(fmax(-32768, fmin(32767, value)));
    mpu[at] = count >> 8;
    mpu[at + 1] = count;
}

static void measure(void) {
    for (int axis = 0; axis < 3; axis++) {
        double g = (axis == 2) + noise(0.003), deg_s = noise(0.04);
        if (mpu[ACCEL_CONFIG] & 0x80 >> axis) g += 0.34 * pow(0.92 / 0.34, (ACCEL_TRIM - 1) / 30.0);
        if (mpu[GYRO_CONFIG] & 0x80 >> axis)
            deg_s += (axis == 1 ? -25 : 25) * pow(1.046, GYRO_TRIM - 1);
        store(ACCEL + 2 * axis, g * (16384 >> (mpu[ACCEL_CONFIG] >> 3 & 3)));
        store(GYRO + 2 * axis, deg_s * 131 / (1 << (mpu[GYRO_CONFIG] >> 3 & 3)));
    }
    store(TEMPERATURE, (27 + noise(0.02) - 36.53) * 340);
}

static void run_slave(int slave) {
    const uint8_t *setup = mpu + SLAVES + 3 * slave;
    int skipped = mpu[SKIPPING_SLAVES] >> slave & 1 && samples % (1 + (mpu[SLAVE_SKIP] & 31));
    if (skipped || !(setup[2] & 0x80) || (setup[0] & 0x7F) != AK_ADDRESS) return;
    ak_pointer = setup[1];
    if (setup[0] & 0x80)
        for (int i = 0; i < (setup[2] & 15); i++) mpu[SLAVE_IN + i] = ak_read();
    else
        ak_write(mpu[SLAVE_OUT + slave]);
}

static uint8_t fifo_pop(void) {
    if (fifo_length) last_popped = fifo[fifo_head++ % FIFO_BYTES], fifo_length--;
    return last_popped;
}

static void queue(int source, int first, int length) {
    if (!(mpu[USER_CONTROL] & 0x40 && mpu[FIFO_SOURCES] & source)) return;
    for (int i = 0; i < length; i++) {
        if (fifo_length == FIFO_BYTES) fifo_pop(), mpu[INT_STATUS] |= mpu[INT_ENABLE] & 0x10;
        fifo[(fifo_head + fifo_length++) % FIFO_BYTES] = mpu[first + i];
    }
}

static void catch_up(void) {
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC, &clock);
    double now = clock.tv_sec + 1e-9 * clock.tv_nsec;
    double period = (1 + mpu[DIVIDER]) / (mpu[FILTER] & 7 ? 1000.0 : 8000.0);
    if (mpu[POWER] & 0x40) last_sample_time = now;
    /* Anything older would have left the FIFO by now. */
    last_sample_time = fmax(last_sample_time, now - FIFO_BYTES * period);
    for (; last_sample_time + period <= now; last_sample_time += period, samples++) {
        measure();
        if (mpu[USER_CONTROL] & 0x20) run_slave(0), run_slave(1);
        queue(0x08, ACCEL, 6);
        queue(0x80, TEMPERATURE, 2);
        for (int axis = 0; axis < 3; axis++) queue(0x40 >> axis, GYRO + 2 * axis, 2);
        queue(0x01, SLAVE_IN, mpu[SLAVES + 2] & 15);
    }
}

static uint8_t mpu_read(void) {
    if (mpu_pointer == FIFO_PORT) return fifo_pop();
    unsigned at = mpu_pointer++ % sizeof mpu;
    if (at == FIFO_COUNT) store(FIFO_COUNT, fifo_length);
    uint8_t value = mpu[at];
    if (at == INT_STATUS) mpu[at] = 0;
    return value;
}

static void mpu_write(uint8_t value) {
    unsigned at = mpu_pointer++ % sizeof mpu;
    if (at == USER_CONTROL && value & 0x04 && !((mpu[at] | value) & 0x40)) fifo_length = 0;
    if (at == POWER && value & 0x80) mpu_power_on();
    else if (at < FIFO_COUNT) mpu[at] = at == USER_CONTROL ? value & 0xF0 : value;
}

/* False if nothing acknowledges. */
static int transfer(const struct i2c_msg *message) {
    int is_mpu = message->addr == mpu_address;
    int bypassed = mpu[PIN_CONFIG] & 0x02 && !(mpu[USER_CONTROL] & 0x20);
    if (!is_mpu && !(bypassed && message->addr == AK_ADDRESS)) return 0;
    for (int i = 0; i < message->len; i++) {
        if (message->flags & I2C_M_RD) message->buf[i] = is_mpu ? mpu_read() : ak_read();
        else if (i == 0) *(is_mpu ? &mpu_pointer : &ak_pointer) = message->buf[0];
        else (is_mpu ? mpu_write : ak_write)(message->buf[i]);
    }
    return 1;
}

/* Each open is a copy of one anonymous file, so its inode marks the bus however it is reopened. */
static int open_path(const char *symbol, const char *path, int flags, va_list rest) {
    if (strcmp(path, "/dev/i2c-fake")) {
        int has_mode = flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE;
        int (*real)(const char *, int, ...) = dlsym(RTLD_NEXT, symbol);
        return real(path, flags, has_mode ? va_arg(rest, mode_t) : 0);
    }
    pthread_mutex_lock(&lock);
    if (bus_fd < 0) {
        const char *address = getenv("FAKE_MPU_ADDRESS");
        if (address) mpu_address = strtol(address, NULL, 0);
        bus_fd = memfd_create("i2c-fake", MFD_CLOEXEC);
        fstat(bus_fd, &bus_stat);
        mpu_power_on();
    }
    pthread_mutex_unlock(&lock);
    return fcntl(bus_fd, F_DUPFD_CLOEXEC, 0);
}

#define INTERCEPT_OPEN(name)                          \
    int name(const char *path, int flags, ...) {      \
        va_list rest;                                 \
        va_start(rest, flags);                        \
        int fd = open_path(#name, path, flags, rest); \
        va_end(rest);                                 \
        return fd;                                    \
    }
INTERCEPT_OPEN(open)
INTERCEPT_OPEN(open64)

static int bus_ioctl(unsigned long request, void *argument) {
    if (request == I2C_FUNCS) *(unsigned long *)argument = I2C_FUNC_I2C;
    if (request != I2C_RDWR) return 0;
    const struct i2c_rdwr_ioctl_data *batch = argument;
    catch_up();
    for (unsigned i = 0; i < batch->nmsgs; i++)
        if (!transfer(&batch->msgs[i])) return errno = EREMOTEIO, -1;
    return batch->nmsgs;
}

int ioctl(int fd, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);

    struct stat file;
    pthread_mutex_lock(&lock);
    int is_bus = bus_fd >= 0 && !fstat(fd, &file) && file.st_dev == bus_stat.st_dev &&
                 file.st_ino == bus_stat.st_ino;
    int result = is_bus ? bus_ioctl(request, argument) : 0;
    pthread_mutex_unlock(&lock);
    if (is_bus) return result;
    int (*real)(int, unsigned long, ...) = dlsym(RTLD_NEXT, "ioctl");
    return real(fd, request, argument);
}
