import { baseImageSettings, type ImageSetting, type ImageSettings } from "~/base/settings/images";

/** A base image as a recipe refers to it. The administrator's settings give the actual image name. */
export interface BaseImage {
  setting: ImageSetting;
  version?: string;
}

/** The images that run what another has built, and must have the same system and paths as that one. */
const builderOf: Partial<Record<ImageSetting, ImageSetting>> = {
  KEELSON_PYTHON_RUN_IMAGE: "KEELSON_PYTHON_IMAGE",
  KEELSON_RUBY_RUN_IMAGE: "KEELSON_RUBY_IMAGE",
  KEELSON_ERLANG_RUN_IMAGE: "KEELSON_ERLANG_IMAGE",
};

export function imageName({ setting, version = "" }: BaseImage, images: ImageSettings): string {
  const isDefault = (name: ImageSetting): boolean =>
    images[name] === baseImageSettings[name].parse(undefined);
  const builder = builderOf[setting];
  // An administrator who has replaced only the builder may not reach the default runner, or it may not match theirs.
  const used = builder && isDefault(setting) && !isDefault(builder) ? builder : setting;
  return images[used].replaceAll("{version}", version);
}

/** Whether the administrator's settings name this image, at any version. */
export function isAdministratorsImage(name: string, images: ImageSettings): boolean {
  return (Object.keys(baseImageSettings) as ImageSetting[]).some((setting) => {
    const start = images[setting].indexOf("{version}");
    const version = /^\d+(\.\d+){0,2}(-otp-\d+)?/.exec(name.slice(start))?.[0];
    return name === imageName({ setting, version }, images);
  });
}
