#!/bin/sh
# Runs in the guest. Two simulated radios, each in a network of its own, are a phone and a router.
set -eu
case "$1" in
  start)
    udevadm wait /sys/class/net/wlan2
    for pair in phone:1 router:2; do
      name="${pair%:*}" number="${pair#*:}"
      ip netns add "$name"
      iw phy "phy$number" set netns name "$name"
    done
    echo 'network={
      ssid="breathwatch-setup"
      scan_freq=2412
      key_mgmt=NONE
    }' > /run/phone.conf
    echo "network={
      ssid=\"Home\"
      mode=2
      frequency=2437
      proto=RSN
      pairwise=CCMP
      psk=\"$2\"
    }" > /run/router.conf
    ip netns exec phone wpa_supplicant -B -i wlan1 -c /run/phone.conf
    ip netns exec router wpa_supplicant -B -i wlan2 -c /run/router.conf
    ip -n phone address add 192.168.4.250/24 dev wlan1
    ip -n router address add 10.9.0.1/24 dev wlan2
    ip netns exec router dnsmasq --port=0 --pid-file= --dhcp-leasefile=/run/leases --no-ping \
      --dhcp-range=10.9.0.10,10.9.0.20 < /dev/null > /dev/null 2>&1
    ;;
  phone)
    ip netns exec phone python3 -I -S - <<'PHONE'
import ssl
from socket import *
setdefaulttimeout(5)
dhcp = socket(type=SOCK_DGRAM)
dhcp.setsockopt(SOL_SOCKET, SO_BROADCAST, 1)
dhcp.setsockopt(SOL_SOCKET, SO_BINDTODEVICE, b"wlan1")
dhcp.bind(("", 68))
head = bytes.fromhex("01010600 12345678 00008000") + bytes(16) + b"\2phone"
dhcp.sendto(head.ljust(236, b"\0") + bytes.fromhex("63825363 350101 ff").ljust(64, b"\0"), ("255.255.255.255", 67))
print("offer", inet_ntoa(dhcp.recv(999)[16:20]))
dns = socket(type=SOCK_DGRAM)
dns.sendto(bytes.fromhex("0001 0100 0001 0000 0000 0000") + b"\5probe\7example\0\0\1\0\1", ("192.168.4.1", 53))
web = create_connection((inet_ntoa(dns.recv(999)[-4:]), 80))
web.sendall(b"GET /generate_204 HTTP/1.0\r\nHost: probe.example\r\n\r\n")
print(web.recv(999).decode())
secure = ssl._create_unverified_context().wrap_socket(create_connection(("192.168.4.1", 8443), 30))
secure.sendall(b"GET / HTTP/1.0\r\nHost: 192.168.4.1:8443\r\n\r\n")
print("HTTPS", secure.recv(999).decode())
PHONE
    ;;
esac
