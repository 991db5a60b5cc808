export * from "./client/api.ts";
export { type ConnectOptions, connect } from "./client/connect.ts";
