/* Stands in for libusb. The emulated host has one USB device, which listens on its socket /usb.
 *
 * A call goes there as a `struct call`, followed by any data to send. Back comes libusb's result as
 * a native int32_t, or the count of bytes that were moved, followed by any that were received.
 * Nothing waits: where a real transfer would time out, this one says so at once. */
#include "wrap.h"

#include "base/bytes.h"
#include "base/text.h"
#include "reader/usb_library.h"

#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <unistd.h>

enum operation { OPEN, CONTROL, BULK, CLEAR_HALT, DETACH, ATTACH, CLAIM, RELEASE };

struct call {
    uint8_t operation;
    uint8_t target; /* an endpoint, or the type of a control request */
    uint16_t request, value, index;
    uint32_t length;
};

enum { BUS = 1, ADDRESS = 2, MOST_ENDPOINTS = 4 };

/* This stands for libusb's context, its device and its handle alike. */
static struct {
    int socket;
    struct libusb_endpoint_descriptor endpoints[MOST_ENDPOINTS];
    struct libusb_interface_descriptor setting;
    struct libusb_interface interface;
    struct libusb_config_descriptor configuration;
} device;

static int call(struct call call, unsigned char *data)
{
    bool is_input = call.target & LIBUSB_ENDPOINT_IN;
    int32_t result;
    struct iovec parts[] = {{.iov_base = &call, .iov_len = sizeof call},
                            {.iov_base = data, .iov_len = is_input ? 0 : call.length}};
    if (writev(device.socket, parts, COUNT_OF(parts)) < 0 ||
        recv(device.socket, &result, sizeof result, MSG_WAITALL) != sizeof result ||
        (is_input && result > 0 &&
         recv(device.socket, data, (size_t)result, MSG_WAITALL) != result))
        abort();
    return result;
}

static int get_descriptor(uint8_t type, unsigned char *data, uint32_t length)
{
    return call((struct call){.operation = CONTROL,
                              .target = LIBUSB_ENDPOINT_IN,
                              .request = LIBUSB_REQUEST_GET_DESCRIPTOR,
                              .value = (uint16_t)(type << 8),
                              .length = length},
                data);
}

/* NOLINTBEGIN(readability-non-const-parameter): these have libusb's own prototypes */
#pragma GCC diagnostic ignored "-Wunused-parameter"

int libusb_init(libusb_context **context)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%.100s", host_path("/usb").text);
    device.socket = socket(AF_UNIX, SOCK_STREAM, 0);
    if (connect(device.socket, (struct sockaddr *)&address, sizeof address) != 0)
        return LIBUSB_ERROR_OTHER;
    *context = (libusb_context *)&device;
    return 0;
}

void libusb_exit(libusb_context *context)
{
    close(device.socket);
}

ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list)
{
    static libusb_device *devices[] = {(libusb_device *)&device, NULL};
    *list = devices;
    return 1;
}

void libusb_free_device_list(libusb_device **list, int unref_devices)
{
}

uint8_t libusb_get_bus_number(libusb_device *dev)
{
    return BUS;
}

uint8_t libusb_get_device_address(libusb_device *dev)
{
    return ADDRESS;
}

int libusb_get_device_descriptor(libusb_device *dev, struct libusb_device_descriptor *desc)
{
    unsigned char bytes[LIBUSB_DT_DEVICE_SIZE] = {0};
    int result = get_descriptor(LIBUSB_DT_DEVICE, bytes, sizeof bytes);
    *desc = (struct libusb_device_descriptor){.idVendor = get_le16(bytes + 8),
                                              .idProduct = get_le16(bytes + 10)};
    return MIN(result, 0);
}

int libusb_get_active_config_descriptor(libusb_device *dev,
                                        struct libusb_config_descriptor **config)
{
    enum { ENDPOINTS_START = LIBUSB_DT_CONFIG_SIZE + LIBUSB_DT_INTERFACE_SIZE };
    unsigned char bytes[ENDPOINTS_START + MOST_ENDPOINTS * LIBUSB_DT_ENDPOINT_SIZE] = {0};
    int size = get_descriptor(LIBUSB_DT_CONFIG, bytes, sizeof bytes);

    uint8_t count = 0;
    for (int at = ENDPOINTS_START; at < size; at += LIBUSB_DT_ENDPOINT_SIZE)
        device.endpoints[count++] = (struct libusb_endpoint_descriptor){
            .bEndpointAddress = bytes[at + 2], .bmAttributes = bytes[at + 3]};
    device.setting =
        (struct libusb_interface_descriptor){.bNumEndpoints = count, .endpoint = device.endpoints};
    device.interface =
        (struct libusb_interface){.altsetting = &device.setting, .num_altsetting = 1};
    device.configuration =
        (struct libusb_config_descriptor){.bNumInterfaces = 1, .interface = &device.interface};
    *config = &device.configuration;
    return MIN(size, 0);
}

void libusb_free_config_descriptor(struct libusb_config_descriptor *config)
{
}

int libusb_open(libusb_device *dev, libusb_device_handle **dev_handle)
{
    int result = call((struct call){.operation = OPEN}, NULL);
    if (result == 0)
        *dev_handle = (libusb_device_handle *)&device;
    return result;
}

void libusb_close(libusb_device_handle *dev_handle)
{
}

int libusb_detach_kernel_driver(libusb_device_handle *dev_handle, int interface_number)
{
    return call((struct call){.operation = DETACH}, NULL);
}

int libusb_attach_kernel_driver(libusb_device_handle *dev_handle, int interface_number)
{
    return call((struct call){.operation = ATTACH}, NULL);
}

int libusb_claim_interface(libusb_device_handle *dev_handle, int interface_number)
{
    return call((struct call){.operation = CLAIM}, NULL);
}

int libusb_release_interface(libusb_device_handle *dev_handle, int interface_number)
{
    return call((struct call){.operation = RELEASE}, NULL);
}

int libusb_clear_halt(libusb_device_handle *dev_handle, unsigned char endpoint)
{
    return call((struct call){.operation = CLEAR_HALT, .index = endpoint}, NULL);
}

int libusb_control_transfer(libusb_device_handle *dev_handle, uint8_t request_type,
                            uint8_t bRequest, uint16_t wValue, uint16_t wIndex, unsigned char *data,
                            uint16_t wLength, unsigned int timeout)
{
    return call((struct call){.operation = CONTROL,
                              .target = request_type,
                              .request = bRequest,
                              .value = wValue,
                              .index = wIndex,
                              .length = wLength},
                data);
}

int libusb_bulk_transfer(libusb_device_handle *dev_handle, unsigned char endpoint,
                         unsigned char *data, int length, int *actual_length, unsigned int timeout)
{
    int result = call(
        (struct call){.operation = BULK, .target = endpoint, .length = (uint32_t)length}, data);
    *actual_length = MAX(result, 0);
    return MIN(result, 0);
}

const char *libusb_strerror(int errcode)
{
    return "an emulated error";
}
/* NOLINTEND(readability-non-const-parameter) */

#define OWN_FUNCTION(name) .name = (name),

WRAP(bool, library_load,
     (const char *file, const char *const *names, void *functions, struct error *err))
{
    if (!equal(file, LIBUSB_SONAME))
        return REAL(library_load)(file, names, functions, err);
    *(struct libusb *)functions = (struct libusb){USB_FUNCTIONS(OWN_FUNCTION)};
    return true;
}
